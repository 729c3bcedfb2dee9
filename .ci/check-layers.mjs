// Checks that imports between the folders of src point one way. Imports of types count too.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import ts from 'typescript';

/** Each may import those before it. */
const CORE = 'support cache database mapping tracking loading preload flush session repository factory index.ts'.split(
  ' ',
);
/** Each may import the core. The core names them only as below. */
const OPTIONAL = ['redis', 'binlog', 'integrations', 'inspector'];

const root = process.argv[2] ?? join(import.meta.dirname, '../src');
const problems = [];

for (const entry of readdirSync(root, { recursive: true })) {
  const file = entry.split(sep).join('/');
  if (!file.endsWith('.ts')) continue;
  const from = file.split('/')[0];
  if (!CORE.includes(from) && !OPTIONAL.includes(from)) {
    problems.push(`src/${file} is in no layer. Add "${from}" to .ci/check-layers.mjs.`);
    continue;
  }
  for (const { specifier, lazy } of importsOf(readFileSync(join(root, file), 'utf8'))) {
    const target = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined;
    const allowed = target === undefined ? !specifier.startsWith('dormouse-orm') : mayImport(from, target, lazy);
    if (!allowed) problems.push(`src/${file} must not import '${specifier}'.`);
  }
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length === 0 ? 0 : 1;

function mayImport(from, target, lazy) {
  const to = target.split('/')[0];
  if (to === from) return true;
  if (CORE.includes(to)) return OPTIONAL.includes(from) || CORE.indexOf(to) < CORE.indexOf(from);
  if (from !== 'factory' || !['redis', 'binlog'].includes(to)) return false;
  return target === `${to}/settings` || (target === to && lazy);
}

/** An import is lazy when it is a call inside a function, or the `typeof import()` that gives that call its type. */
function importsOf(text) {
  const found = [];
  const add = (literal, lazy) =>
    literal && ts.isStringLiteralLike(literal) && found.push({ specifier: literal.text, lazy });
  const visit = (node, inFunction) => {
    if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) add(node.moduleSpecifier, false);
    else if (ts.isExternalModuleReference(node)) add(node.expression, false);
    else if (ts.isImportTypeNode(node)) add(node.argument.literal, inFunction);
    else if (ts.isCallExpression(node) && ['require', 'import'].includes(node.expression.getText(source))) {
      add(node.arguments[0], inFunction);
    }
    ts.forEachChild(node, (child) => visit(child, inFunction || ts.isFunctionLike(node)));
  };
  const source = ts.createSourceFile('file.ts', text, ts.ScriptTarget.Latest);
  visit(source, false);
  return found;
}
