/** It can be wrong, as behind some VPNs. Servers never say so. */
export const isOffline = (): boolean => globalThis.navigator?.onLine === false;
