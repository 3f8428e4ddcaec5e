import type { Dialect } from './dialect.js';

/** The specification, for a server that is not recognised. The other dialects build on it. */
export const plain: Dialect = {
  name: 'plain',
  recognises: () => true,
  reliable: true,
  nack: true,
  transactions: 'atomic',
  isTopic: (destination) => destination.startsWith('/topic/'),
  loginRefused: /passcode|password|login|credential|authenticat|unauthori[sz]ed|forbidden|token/i,
};
