import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { SourceError } from '../sql/tokens.js';

/**
 * Signs that a file is not Windows-1252: a UTF-8 sequence, or a run of accented letters, which is
 * how text in another script looks when it is read that way.
 */
const NOT_WESTERN = /\xc3[\x80-\xbf]|([\x80-\xff])(?!\1)([\x80-\xff])(?!\1|\2)[\x80-\xff]{2}/;

function encodingOf(bytes: Buffer): string {
  const mark = bytes.subarray(0, 4).toString('hex');
  if (mark === 'fffe0000' || mark === '0000feff') return 'utf-32';
  if (mark.startsWith('fffe') || (bytes[1] === 0 && bytes[0] !== 0)) return 'utf-16le';
  if (mark.startsWith('feff') || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be';
  if (isUtf8(bytes)) return 'utf-8';
  const line =
    bytes
      .toString('latin1')
      .split('\n')
      .findIndex((text) => NOT_WESTERN.test(text)) + 1;
  if (line > 0)
    throw new SourceError('it is neither UTF-8 nor Windows-1252. Save it as UTF-8', line);
  return 'windows-1252';
}

/** A text file as editors save it, with `\n` for every line end. Throws a `SourceError` rather than garble it. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  const text = encoding === 'utf-8' ? bytes.toString() : iconv.decode(bytes, encoding);
  // DOS tools end a file with Ctrl-Z, and joined files carry a byte-order mark in the middle.
  const body = text.endsWith('\x1a') ? text.slice(0, -1) : text;
  return body.replace(/\r\r\n|\r\n?/g, '\n').replace(/^\uFEFF+/gm, '');
}
