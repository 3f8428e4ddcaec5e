// A user's bundler shortens variables, but must keep the names of members. In the browser build they are shortened
// beforehand, for the members that no code outside the package can see.
import ts from 'typescript';

const LETTERS = [...'etnrsioaculdfphmgvybwkxjqzETNRSIOACULDFPHMGVYBWKXJQZ'];

/** Internal too, but used in an object that has no declared type, so that the checker cannot tell. */
const ALSO_INTERNAL =
  `blame callback charged charset check cumulative first flush free hear heartbeatsTo hooks
  issued lastAt letThrough log mailbox mode newest outcome owner passed pausable pending place previous printed problem
  queueArguments refusals report settings shared subscriber timer user valueStart wake within writeHalf`.split(
    /\s+/,
  );

/** A short name for each name that is used only for members of the package's own internal types. */
export function shortNames(program) {
  const checker = program.getTypeChecker();
  const sources = program.getRootFileNames().map((name) => program.getSourceFile(name));
  const [uses, kept, fixed, seen] = [new Map(), new Set(), new Set(), new Set()];
  const isOurs = (node) => sources.includes(node.getSourceFile());
  // A type that is written in place, as in a cast, may describe an object of someone else's.
  const isMember = ({ parent }) =>
    ts.isClassDeclaration(parent) ||
    !!ts.findAncestor(parent, (node) => ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node));
  const isInternal = (symbol) => symbol?.declarations?.every((node) => isOurs(node) && isMember(node));

  /** Keeps every name in a declaration that an export leads to. Of a class or a function, only the types count. */
  function keepPublic(node) {
    if (seen.has(node) || ts.isBlock(node) || (node.name && ts.isPrivateIdentifier(node.name))) return;
    seen.add(node);
    if (ts.isIdentifier(node)) {
      if (!ts.isParameter(node.parent) && !ts.isBindingElement(node.parent)) {
        fixed.add(node.text);
      }
      keepSymbol(checker.getSymbolAtLocation(node));
    }
    if (ts.isAsExpression(node)) keepPublic(node.type);
    else ts.forEachChild(node, keepPublic);
  }

  function keepSymbol(symbol) {
    const target = symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) if (isOurs(node)) keepPublic(node);
  }

  /** The member that a name stands for, or `false` if it is not in the place of a member. */
  function memberAt(name) {
    const { parent } = name;
    const of = (type) =>
      (type?.isUnion() ? type.types : [type]).map((part) => part?.getProperty(name.text)).find(Boolean);
    if (ts.isPropertyAccessExpression(parent))
      return parent.name === name && checker.getSymbolAtLocation(name);
    if (ts.isObjectBindingPattern(parent.parent ?? parent))
      return (parent.propertyName ?? parent.name) === name && of(checker.getTypeAtLocation(parent.parent));
    if (ts.isObjectLiteralExpression(parent.parent ?? parent))
      return parent.name === name && of(checker.getContextualType(parent.parent));
    return false;
  }

  function visit(node) {
    // A string may be used as a key, unless it is a part of a type.
    if (ts.isStringLiteralLike(node)) {
      if (!ts.isIndexedAccessTypeNode(node.parent.parent)) fixed.add(node.text);
    }
    // In CommonJS, what is imported from another package is a member of that.
    else if (ts.isImportSpecifier(node) && !node.parent.parent.parent.moduleSpecifier.text.startsWith('.'))
      kept.add(node.name.text);
    else if (ts.isIdentifier(node)) {
      const member = memberAt(node);
      if (member && isInternal(member)) uses.set(node.text, (uses.get(node.text) ?? 0) + 1);
      else if (member !== false) kept.add(node.text);
    }
    ts.forEachChild(node, visit);
  }

  for (const source of sources) {
    visit(source);
    if (source.fileName.endsWith('/index.ts'))
      checker.getExportsOfModule(checker.getSymbolAtLocation(source)).forEach(keepSymbol);
  }
  for (const name of fixed) kept.add(name);
  for (const name of ALSO_INTERNAL) {
    if (fixed.has(name))
      throw new Error(`"${name}" is public, or is spelt as a string, and must not be shortened`);
    uses.set(name, uses.get(name) ?? 1);
    kept.delete(name);
  }
  const pairs = LETTERS.flatMap((first) => LETTERS.map((second) => first + second));
  const free = [...LETTERS, ...pairs].filter((name) => !kept.has(name) && !uses.has(name));
  const commonestFirst = [...uses]
    .filter(([name]) => !kept.has(name))
    .sort(([, one], [, other]) => other - one);
  return Object.fromEntries(commonestFirst.map(([name], index) => [name, free[index]]));
}

/** The options with which esbuild applies them. */
export const shortening = (names) => ({
  mangleProps: new RegExp(`^(${Object.keys(names).join('|')})$`),
  mangleCache: names,
  tsconfigRaw: {},
});
