import { isAbsolute, resolve } from 'node:path';

const SCHEME = /^[a-z][a-z0-9+.-]+:\//i;

/** Appends path segments without doubling a slash. */
export function joinLocation(base: string, ...segments: string[]): string {
  return [base.replace(/\/+$/, ''), ...segments].join('/');
}

/** Whether `identity` is `folder` or lies below it, by whole segments: `t_2` is not inside `t`. */
export function isInside(identity: string, folder: string): boolean {
  return identity === folder || identity.startsWith(joinLocation(folder, ''));
}

/** The path in `/p`, `file:/p`, `file:///p` or `file://localhost/p`; undefined for anything else. */
export function localPathOf(location: string): string | undefined {
  const path = location.replace(/^file:(\/\/(localhost)?(?=\/)|(?=\/[^/]))/i, '');
  return isAbsolute(path) && !path.includes('\0') ? path : undefined;
}

/** Turns what a user typed, a URI or a path from the working directory, into a location. */
export function toLocation(text: string): string {
  return SCHEME.test(text) ? text : `file://${resolve(text)}`;
}

/** Makes any text one harmless path segment. Different texts may give the same segment. */
export function pathSegment(text: string, maxLength = 64): string {
  return text.replace(/[^\w.-]|^\./g, '_').slice(0, maxLength) || '_';
}

export const isS3 = (location: string) => /^s3[an]?:\/\//i.test(location);

/** Undefined for anything but an S3 location, and for one with `..`, which some stores resolve. */
export function s3IdentityOf(location: string): string | undefined {
  if (!isS3(location) || /\/\.\.(\/|$)/.test(location)) return undefined;
  return location.replace(/^\w+/, 's3').replace(/\/+$/, '');
}

/** Such as `_SUCCESS` and `.part-0.crc`, which writers leave beside their output. */
export const isMarker = (relativePath: string) => /(^|\/)(\.|_[^/=]*(\/|$))/.test(relativePath);

export const folderOf = (location: string) => location.slice(0, location.lastIndexOf('/'));
