/** A page publishes too little for the short cut to be worth its bytes. */
export const areEverydayOptions = (): boolean => false;
