/** A page has no TCP, so its bundle can do without. */
export const nudgerFor = (): undefined => undefined;
