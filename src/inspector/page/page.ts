// The page is text in modules, because the build copies no other files.
import { createHash } from 'node:crypto';
import { APP } from './app';
import { DRAWING } from './drawing';
import { ENTRIES } from './entries';
import { STYLE } from './style';
import { VIEWS } from './views';

const SCRIPT = `'use strict';${DRAWING}${VIEWS}${ENTRIES}${APP}`;

const LOGO = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" aria-hidden="true">
  <g fill="#d9862b"><circle cx="7" cy="9" r="6"/><circle cx="25" cy="9" r="6"/><circle cx="16" cy="19" r="11"/></g>
  <g fill="#f8d9b0"><circle cx="6.5" cy="8.5" r="3"/><circle cx="25.5" cy="8.5" r="3"/></g>
  <path d="M9.5 18q2 2.2 4 0m5 0q2 2.2 4 0" fill="none" stroke="#3a2410" stroke-width="1.4" stroke-linecap="round"/>
  <circle cx="16" cy="23.5" r="1.6" fill="#3a2410"/>
</svg>`;

export const CONTENT_SECURITY_POLICY =
  `default-src 'none'; script-src ${hashOf(SCRIPT)}; style-src ${hashOf(STYLE)}; connect-src 'self'; img-src data:; ` +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Dormouse inspector</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO)}">
<style>${STYLE}</style>
<header>
  ${LOGO}
  <h1>Dormouse <span>inspector</span></h1>
  <p id="about"></p>
  <button id="clear" hidden>Evict everything</button>
</header>
<p id="problem" role="alert" hidden></p>
<form id="login" class="card" hidden>
  <label for="token">Token</label>
  <input id="token" type="password" autocomplete="off" required pattern="[!-~]+">
  <button>Open</button>
</form>
<main hidden>
  <section id="tiles" aria-label="Summary"></section>
  <section class="card">
    <div class="title">
      <h2>Each second</h2>
      <p class="legend"><span class="hits">Cache hits</span><span class="sent">Statements sent</span></p>
    </div>
    <div id="traffic"></div>
  </section>
  <section class="card">
    <div class="title"><h2>What invalidates most</h2></div>
    <div id="invalidations"></div>
  </section>
  <section class="card wide">
    <div class="title"><h2>Regions</h2><p id="span"></p></div>
    <div id="regions" class="scroll"></div>
  </section>
  <section class="card wide">
    <div class="title"><h2>Statements</h2><nav id="tabs"></nav></div>
    <div id="statements" class="scroll"></div>
  </section>
</main>
<dialog aria-labelledby="region-name">
  <div class="title">
    <h2 id="region-name"></h2>
    <input id="search" type="search" placeholder="Find a key" aria-label="Find a key">
    <button id="previous">Previous</button>
    <button id="next">Next</button>
    <button id="done">Close</button>
  </div>
  <div id="entries" class="scroll"></div>
</dialog>
<script>${SCRIPT}</script>
</html>`;

function hashOf(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}
