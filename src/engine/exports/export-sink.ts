import type { Writable } from 'node:stream';
import { GatewayError, toGatewayError } from '../../base/errors.js';
import type { Cancellation, Sink } from '../../databases/call.js';
import { stepError } from '../../databases/collector.js';
import type { Plan } from '../../plan/plan.js';
import { Bytes } from '../../values/results/bytes.js';
import type { ResultSet } from '../../values/results/result-set.js';
import { Misfit, rowsViews, type RowsView } from '../../values/results/view.js';
import type { Format, RowsWriter } from './formats.js';

/** Where an export goes. */
export interface Destination {
  readonly format: Format;
  /** Called when the first bytes are ready. Until then, a failure can still be told as one. */
  open(): Writable;
}

/** Writes an export's rows as they come, and has the database wait for a slow reader. */
export class ExportSink implements Sink {
  lag: Promise<void> | undefined;
  activeAt = 0;
  private output?: Writable;
  private writer?: RowsWriter;

  constructor(
    private readonly plan: Plan,
    private readonly destination: Destination,
    private readonly cancellation: Cancellation,
    private readonly stallMs: number,
  ) {}

  get hasBegun(): boolean {
    return this.output !== undefined;
  }

  take(piece: ResultSet): void {
    if (this.cancellation.reason) return;
    try {
      const bytes = this.encode(piece);
      const output = (this.output ??= this.destination.open());
      if (!output.write(bytes)) this.lag ??= this.caughtUp(output);
      this.activeAt = performance.now();
    } catch (error) {
      const [step] = this.plan.batch.steps;
      this.cancellation.cancel(
        error instanceof Misfit
          ? stepError(step, error.code, error.message)
          : toGatewayError(error),
      );
    }
  }

  /** Throws unless every row has been written. */
  end(): void {
    if (this.cancellation.reason) throw this.cancellation.reason;
    this.output?.end();
  }

  private encode(piece: ResultSet): Buffer {
    const out = new Bytes(Buffer.allocUnsafe(piece.cells.bytes.length + piece.cells.count + 1024));
    // A script that ends early has no columns.
    if (piece.columns.length === 0) return out.toBuffer();
    if (!this.writer) {
      this.writer = this.destination.format.writer(
        rowsViews(this.plan.view)[0] as RowsView,
        piece.columns,
      );
      this.writer.head(out);
    }
    this.writer.rows(out, piece);
    return out.toBuffer();
  }

  private caughtUp(output: Writable): Promise<void> {
    const { cancellation, stallMs } = this;
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        unlisten();
        output.off('drain', end);
        this.lag = undefined;
        this.activeAt = performance.now();
        resolve();
      };
      const stalled = (): void =>
        cancellation.cancel(
          new GatewayError('client-gone', `The client read nothing for ${stallMs} ms.`),
        );
      const timer = setTimeout(stalled, stallMs);
      const unlisten = cancellation.listen(end);
      output.on('drain', end);
    });
  }
}
