import * as s3 from '@aws-sdk/client-s3';
import { mapParallel } from '../../config/collections.js';

interface Address {
  readonly Bucket: string;
  readonly Key: string;
}

/** S3 copies no more than this in one request. */
export const MAX_COPY_BYTES = 5 * 1000 ** 3;

const PARALLEL_PARTS = 4;

export const copySourceOf = ({ Bucket, Key }: Address) =>
  [Bucket, ...Key.split('/')].map(encodeURIComponent).join('/');

/** Copies an object of any size. The copy appears whole or not at all. */
export async function copyInParts(
  client: s3.S3Client,
  source: Address & { readonly sizeBytes: number },
  target: Address,
  partBytes = 1024 ** 3,
): Promise<void> {
  const { UploadId } = await client.send(new s3.CreateMultipartUploadCommand(target));
  const upload = { ...target, UploadId };
  const numbers = Array.from({ length: Math.ceil(source.sizeBytes / partBytes) }, (_, i) => i + 1);
  try {
    const Parts = await mapParallel(numbers, PARALLEL_PARTS, async (PartNumber) => {
      const end = Math.min(PartNumber * partBytes, source.sizeBytes);
      const CopySourceRange = `bytes=${(PartNumber - 1) * partBytes}-${end - 1}`;
      const part = { ...upload, PartNumber, CopySource: copySourceOf(source), CopySourceRange };
      const { CopyPartResult } = await client.send(new s3.UploadPartCopyCommand(part));
      return { PartNumber, ETag: CopyPartResult?.ETag };
    });
    await client.send(
      new s3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }),
    );
  } catch (error) {
    await client.send(new s3.AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  }
}
