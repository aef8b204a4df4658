/** The key under which a bookmark says how far a database or a stream has been read. */
export const POSITION_KEY = 'position';
