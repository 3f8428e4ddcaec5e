'use client';

export { StompProvider, type StompProviderProps, useClient, useConnectionState } from './provider.js';
export { useSubscription } from './subscription.js';
