// The build puts 'use client' at the top of this entry, for React's server components.

export { StompProvider, type StompProviderProps, useClient, useConnectionState } from './provider.js';
export { useSubscription } from './subscription.js';
