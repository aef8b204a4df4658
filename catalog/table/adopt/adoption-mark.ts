/** In the summary of a snapshot that adds files which were not written for its table. */
export const ADOPTS_FILES = 'firn.adopts-files';

export const ADOPTION = { [ADOPTS_FILES]: 'true' };
