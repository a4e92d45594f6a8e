import type { Bytes } from '../../values/results/bytes.js';
import type { Column, ResultSet } from '../../values/results/result-set.js';
import type { RowsView } from '../../values/results/view.js';
import { csvWriter } from './csv.js';
import { ndjsonWriter } from './ndjson.js';

/** Turns an export's rows into its bytes. */
export interface RowsWriter {
  /** What stands before the first row. */
  head(out: Bytes): void;
  rows(out: Bytes, set: ResultSet): void;
}

export interface Format {
  readonly extension: string;
  readonly mediaType: string;
  /** Throws a `Misfit` if the columns do not suit the view. */
  writer(view: RowsView, columns: readonly Column[]): RowsWriter;
}

export const FORMATS: readonly Format[] = [
  { extension: 'csv', mediaType: 'text/csv', writer: csvWriter },
  { extension: 'ndjson', mediaType: 'application/x-ndjson', writer: ndjsonWriter },
];
