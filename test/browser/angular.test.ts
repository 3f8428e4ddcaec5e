// The code of docs/angular.md, in production builds of Angular 20, in Chromium and against Spring.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { startSpring } from '../brokers/servers/spring.js';
import { useServer } from '../brokers/suites.js';
import { startChromium } from '../support/chromium.js';
import { range, testClient } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { install, pack } from '../support/package.js';
import { freePort } from '../support/ports.js';
import { start } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';

const ANGULAR =
  'core common compiler compiler-cli platform-browser platform-server router ssr build cli'.split(' ');
const home = scratchDirectory('angular');
const port = await freePort();
const url = `ws://127.0.0.1:${port}/ws`;
const [service, component] = codeIn('docs/angular.md', 'typescript');

/** It shows the guide's component twice. With `?plain` it also has a client that was simply made in a service. */
const APP = `import { Component, inject, Injectable } from '@angular/core';
  import { createClient } from 'stomp-actors';
  import { News } from './news';
  import { Stomp } from './stomp';
  @Injectable({ providedIn: 'root' })
  class Plain {
    latest = '';
    state = '';
    constructor() {
      if (!globalThis.location?.search.includes('plain')) return;
      const client = createClient('${url}');
      client.on('state', (state) => (this.state = state));
      client.consume('/topic/news', (message) => (this.latest = message.text()));
    }
  }
  @Component({
    selector: 'app-root',
    imports: [News],
    template: '<h1>News</h1><app-news /><app-news /><b>{{ plain.latest }}</b><i>{{ plain.state }}</i>',
  })
  export class App { plain = inject(Plain); stomp = ((globalThis as any).stomp = inject(Stomp)); }`;

function filesFor(zones) {
  const detection = zones ? 'provideZoneChangeDetection' : 'provideZonelessChangeDetection';
  const common = `import { ${detection} } from '@angular/core';
    import { bootstrapApplication, provideClientHydration } from '@angular/platform-browser';
    import { App } from './app';
    const providers = [${detection}(), provideClientHydration()];`;
  const options = {
    browser: 'src/main.ts',
    server: 'src/server.ts',
    prerender: true,
    index: 'src/index.html',
    polyfills: zones ? ['zone.js'] : [],
    tsConfig: 'tsconfig.json',
    outputPath: 'out',
  };
  const build = { builder: '@angular/build:application', options };
  const compilerOptions = {
    strict: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    target: 'ES2022',
    module: 'preserve',
  };
  return {
    'angular.json': JSON.stringify({
      version: 1,
      projects: { app: { projectType: 'application', root: '', architect: { build } } },
    }),
    'tsconfig.json': JSON.stringify({ compilerOptions, include: ['src'] }),
    'src/index.html':
      '<!doctype html><html><head><base href="/"></head><body><app-root></app-root></body></html>',
    'src/stomp.ts': service.replace('ws://localhost:8080/ws', url),
    'src/news.ts': component,
    'src/app.ts': APP,
    'src/main.ts': `${common}
      bootstrapApplication(App, { providers }).then((app) => app.whenStable()).then(() => (document.title = 'stable'));`,
    'src/server.ts': `${common}
      import { provideServerRendering } from '@angular/platform-server';
      export default (context: never) => bootstrapApplication(App, { providers: [...providers, provideServerRendering()] }, context);`,
  };
}

const spring = useServer(startSpring);
const built = (path) => `${home}/out/browser${/\.js$/.test(path) ? path : '/index.html'}`;
const chromium = await startChromium((path) => (existsSync(built(path)) ? readFileSync(built(path)) : ''));
beforeAll(() => {
  install(
    home,
    pack(home),
    ...ANGULAR.map((name) => `@angular/${name}@20`),
    'rxjs@7',
    'zone.js@0.15',
    'typescript@5.9',
  );
  mkdirSync(`${home}/src`);
}, 600_000);
afterAll(() => chromium.stop().then(() => rmSync(home, { recursive: true })));

describe.each([
  ['with zones', true],
  ['without zones', false],
])('Angular %s', (_, zones) => {
  it('builds and prerenders', { timeout: 300_000 }, async () => {
    for (const [name, text] of Object.entries(filesFor(zones))) writeFileSync(`${home}/${name}`, text);
    const env = { NG_CLI_ANALYTICS: 'false' };
    const build = await start('node_modules/.bin/ng', ['build'], { cwd: home, env }).done;
    expect(build.status, build.stdout + build.stderr).toBe(0);
    expect(readFileSync(built('/'), 'utf8')).toContain('>News</h1>');
  });

  const views = [["the guide's service", '', 'p'], ...(zones ? [['a plain client', 'plain', 'b']] : [])];
  it.each(views)(
    'shows the latest message of %s, after a late server, bursts and a reconnect',
    async (_, query, view) => {
      const page = await chromium.visit(query);
      onTestFinished(() => page.close());
      const subscribes = [];
      const failed = new Promise((resolve) => page.on('websocket', (socket) => socket.on('close', resolve)));
      page.on('websocket', (socket) =>
        socket.on('framesent', ({ payload }) => /^SUBSCRIBE/.test(payload) && subscribes.push(payload)),
      );
      await failed;
      const proxy = await startProxy(spring().wsUrl, port);
      onTestFinished(() => proxy.close());

      const publisher = await testClient({ url: spring().wsUrl });
      const shows = (text) =>
        `[...document.querySelectorAll('${view}')].every((each) => each.textContent === '${text}')`;
      async function showsBursts(name) {
        // Spring confirms no subscription, so this repeats a message until the page shows it.
        while (!(await page.evaluate(shows(name)))) await publisher.publish('/topic/news', name);
        for (const burst of range(10)) {
          await Promise.all(range(200).map((n) => publisher.publish('/topic/news', `${name} ${burst} ${n}`)));
          await page.waitForFunction(shows(`${name} ${burst} 199`));
        }
      }
      await showsBursts('late');
      proxy.drop();
      await showsBursts('again');
      await page.click('button');
      await page.waitForFunction(shows('Hello'));
      if (query) expect(await page.textContent('i')).toBe('connected');
      // Both components share one subscription, on each of the two connections.
      else expect([await page.title(), subscribes.length]).toEqual(['stable', 2]);
    },
  );

  it.each([
    ['offline', false],
    ['subscribed', true],
  ])('completes a watch when the client is closed while %s, and a later one too', async (_, online) => {
    const proxy = online ? await startProxy(spring().wsUrl, port) : undefined;
    onTestFinished(() => proxy?.close());
    const page = await chromium.visit('');
    onTestFinished(() => page.close());
    await page.waitForFunction('globalThis.stomp');
    await page.evaluate(`globalThis.endOf = (destination) => new Promise((ended) => stomp.watch(destination).subscribe({
      next: (message) => (globalThis.heard = message.text()),
      complete: () => ended('complete'),
      error: (error) => ended(error.code),
    }));
    void (globalThis.first = endOf('/topic/other'))`);
    while (online && !(await page.evaluate('globalThis.heard')))
      await page.evaluate(`stomp.publish('/topic/other', 'x')`);
    const ends = `stomp.client.close().then(() => Promise.all([first, endOf('/topic/later')]))`;
    expect(await page.evaluate(ends)).toEqual(['complete', 'complete']);
  });

  it("passes a publish's options on", async () => {
    const page = await chromium.visit('');
    onTestFinished(() => page.close());
    await page.waitForFunction('globalThis.stomp');
    const aborted = `stomp.publish('/topic/news', 'x', { signal: AbortSignal.abort('no') }).catch((reason) => reason)`;
    expect(await page.evaluate(aborted)).toBe('no');
  });
});
