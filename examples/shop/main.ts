import { randomBytes } from 'node:crypto';
import shop from '../../ormconfig';
import { runExample } from '../run-example';
import { startShop } from './start-shop';

runExample(async () => {
  const { HOST, PORT, INSPECTOR_TOKEN } = process.env;
  const token = INSPECTOR_TOKEN || randomBytes(24).toString('base64url');
  const { url, close } = await startShop(shop.options, {
    host: HOST || '127.0.0.1',
    port: Number(PORT || 3000),
    token,
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => runExample(close));

  console.log(
    `The shop is open at ${url}, on ${shop.options.type === 'sqljs' ? 'the embedded database' : 'DATABASE_URL'}.`,
  );
  console.log(`Try:        curl ${url}/products/1`);
  console.log(`Inspector:  ${url}/inspector/#token=${INSPECTOR_TOKEN ? '<INSPECTOR_TOKEN>' : token}`);
});
