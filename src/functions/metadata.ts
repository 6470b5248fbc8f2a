/** What the reflect-metadata package adds to `Reflect`. */
interface MetadataApi {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

const OF_THE_FUNCTION_ITSELF: unknown[] = ['prototype', 'arguments', 'caller'];

/** Gives a wrapper what other decorators have attached to a method. NestJS keeps routes and guards there. */
export function copyMetadata(method: object, wrapper: object): void {
  for (const key of Reflect.ownKeys(method)) {
    if (OF_THE_FUNCTION_ITSELF.includes(key)) continue;
    Object.defineProperty(wrapper, key, Object.getOwnPropertyDescriptor(method, key)!);
  }
  const api = Reflect as unknown as MetadataApi;
  for (const key of api.getOwnMetadataKeys?.(method) ?? []) {
    api.defineMetadata(key, api.getOwnMetadata(key, method), wrapper);
  }
}
