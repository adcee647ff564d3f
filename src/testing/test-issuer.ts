import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { checkArgument, checkOptions, is, oneOf } from '../options';
import { SigningKey, TEST_ALGORITHMS, type TestAlgorithm } from './signing-key';

/** The options of `createTestIssuer`. */
export interface TestIssuerOptions {
  /** Default: `test`. */
  audience?: string;
  /** Default: `RS256`. */
  algorithm?: TestAlgorithm;
}

/** An identity provider on loopback. */
export interface TestIssuer {
  /** Its URL, under which it serves discovery. */
  readonly issuer: string;
  readonly audience: string;
  readonly jwksUri: string;
  /** The current key, in PEM. */
  readonly publicKey: string;
  /** Signs a token that is good for an hour, for `test-user`. Each claim can be replaced, or removed with `undefined`. */
  readonly sign: (claims?: object) => string;
  /** Signs with a new key from now on. The old ones stay published unless `dropOld` is set. */
  readonly rotate: (options?: { dropOld?: boolean }) => void;
  /** With `false`, it answers 503, as in an outage. */
  readonly setAvailable: (isAvailable: boolean) => void;
  readonly stop: () => Promise<void>;
}

/**
 * Starts an issuer with keys of its own. It does not keep the process alive.
 * @example const { issuer, audience, sign } = await createTestIssuer();
 */
export async function createTestIssuer(options: TestIssuerOptions = {}): Promise<TestIssuer> {
  checkOptions('createTestIssuer', options, { audience: is.text, algorithm: oneOf(...TEST_ALGORITHMS) });
  const { audience = 'test', algorithm = 'RS256' } = options;
  let current = new SigningKey(algorithm);
  let published = [current];
  let isAvailable = true;

  const documents = new Map<string | undefined, () => object>([
    ['/.well-known/openid-configuration', () => ({ issuer, jwks_uri: jwksUri })],
    ['/jwks', () => ({ keys: published.map((key) => key.jwk) })],
  ]);
  const server = createServer((request, response) => {
    const document = isAvailable ? documents.get(request.url)?.() : undefined;
    response.writeHead(document ? 200 : isAvailable ? 404 : 503, {
      'content-type': 'application/json',
      connection: 'close',
    });
    response.end(JSON.stringify(document ?? {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer: string = `http://127.0.0.1:${(server.unref().address() as AddressInfo).port}`;
  const jwksUri = `${issuer}/jwks`;

  return {
    issuer,
    audience,
    jwksUri,
    get publicKey() {
      return current.pem;
    },
    sign(claims = {}) {
      checkArgument('sign', 'the claims', claims, is.data);
      const iat = Math.floor(Date.now() / 1000);
      return current.sign({
        iss: issuer,
        aud: audience,
        sub: 'test-user',
        jti: randomUUID(),
        iat,
        exp: iat + 3600,
        ...claims,
      });
    },
    rotate(rotation = {}) {
      checkOptions('rotate', rotation, { dropOld: is.boolean });
      current = new SigningKey(algorithm);
      published = rotation.dropOld ? [current] : [current, ...published];
    },
    setAvailable(value) {
      checkArgument('setAvailable', 'the argument', value, is.boolean);
      isAvailable = value;
    },
    stop: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
