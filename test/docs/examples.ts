import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';

export const ROOT = resolve(__dirname, '../..');
export const FENCE = /^ *```(\w*).*\n([^]*?)^ *```$/gm;

export interface Example {
  readonly page: string;
  /** Of its opening fence. */
  readonly line: number;
  readonly code: string;
}

export const read = (page: string): string => readFileSync(resolve(ROOT, page), 'utf8');

const manual = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
export const pages = ['README.md', 'CONTRIBUTING.md', ...manual.map((name) => `docs/${name}`)];

export function examplesOf(page: string): Example[] {
  const text = read(page);
  return [...text.matchAll(FENCE)]
    .filter(([, language]) => language === 'ts' || language === 'typescript')
    .map(({ 2: code, index }) => ({ page, line: text.slice(0, index).split('\n').length, code }));
}

/** Compiles each example as a module in docs/, all in one program. Errors name their line of the page. */
export function typeErrors(examples: readonly Example[]): string[] {
  const { compilerOptions } = JSON.parse(read('tsconfig.json'));
  // As for an application that may await at the top level.
  const own = { module: 'preserve', moduleResolution: 'bundler', moduleDetection: 'force', baseUrl: ROOT };
  const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, ...own }, ROOT);
  const files = new Map(examples.map((example, index) => [`${ROOT}/docs/example-${index}.ts`, example]));
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => files.get(file)?.code ?? ts.sys.readFile(file);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  const program = ts.createProgram([...files.keys()], options, host);

  return [...files].flatMap(([file, { page, line }]) => {
    const source = program.getSourceFile(file)!;
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map((problem) => {
      const at = line + 1 + source.getLineAndCharacterOfPosition(problem.start ?? 0).line;
      return `${page}:${at}: ${ts.flattenDiagnosticMessageText(problem.messageText, ' ')}`;
    });
  });
}

export function toCommonJs({ code }: Example): string {
  const { ModuleKind, ScriptTarget } = ts;
  const format = { module: ModuleKind.CommonJS, target: ScriptTarget.ES2022, esModuleInterop: true };
  return ts.transpileModule(code, { compilerOptions: { ...format, experimentalDecorators: true } }).outputText;
}
