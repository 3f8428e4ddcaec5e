import { execSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';

/** Chromium, and a loopback site for it. `respond(url)` gives a script for a `.js` path, and otherwise a page. */
export async function startChromium(respond) {
  const site = createServer(({ url }, response) => {
    const policy = url.includes('no-workers') && { 'content-security-policy': "worker-src 'none'" };
    response.writeHead(200, {
      'content-type': url.endsWith('.js') ? 'text/javascript' : 'text/html',
      ...policy,
    });
    response.end(respond(url) ?? '');
  }).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execSync('command -v chromium', { encoding: 'utf8' }).trim(),
    args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  return {
    browser,
    origin: `http://127.0.0.1:${site.address().port}`,
    /** `prepare` is a script that runs before the page's own. */
    async visit(query = '', prepare = '') {
      const page = await browser.newPage({ viewport: { width: 640, height: 400 } });
      await page.addInitScript(prepare);
      await page.goto(`${this.origin}/?${query}`);
      return page;
    },
    async stop() {
      await browser.close();
      site.close();
    },
  };
}
