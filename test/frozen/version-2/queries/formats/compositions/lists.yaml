params:
  ids: { minItems: 2, maxItems: 3 }
  text: { nullable: true }
parts:
  products: products/by-ids
  text: formats/compositions/_echo
