// openapi-typescript and the compiler that it prints with take 40 MB to install. So the build puts
// what is used of them into this file's output, in scripts/bundle.js.

export { astToString, default as openapiTS } from 'openapi-typescript';
