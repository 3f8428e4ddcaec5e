import { readFileSync } from 'node:fs';

/** The blocks of code in a page of the manual, or in one of its sections. */
export function codeIn(page, language, heading) {
  const all = readFileSync(page, 'utf8');
  const section = heading ? all.split(/^#+ /m).find((part) => part.startsWith(`${heading}\n`)) : all;
  return [...section.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs'))].map((match) => match[1]);
}
