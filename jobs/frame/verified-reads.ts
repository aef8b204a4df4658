import type { Verify } from '../../catalog/storage/watch-files.js';

/** Keeps a run from committing rows of a file that changed while it was being read. */
export class VerifiedReads {
  private misread?: Verify;

  /** A change also explains a failure of `work`, so it is reported in its place. */
  async verified<T>(verify: Verify, work: () => Promise<T>): Promise<T> {
    verify();
    const result = await work().catch((error: unknown) => {
      verify();
      throw error;
    });
    try {
      verify();
    } catch (error) {
      // The rows have been written by now, and the script may catch this.
      this.misread = () => {
        throw error;
      };
      throw error;
    }
    return result;
  }

  requireNoMisread(): void {
    this.misread?.();
  }
}
