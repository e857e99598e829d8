// Parsing a bundle is half of a tool's start-up, so the build leaves V8's bytecode beside it. V8 ignores the
// bytecode of another version, and parses as usual.
const { readFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const { dirname } = require("node:path");
const { Script } = require("node:vm");

function compile(filename, cachedData) {
  const source = `(function (module, exports, require, __filename, __dirname) {${readFileSync(filename, "utf8")}\n})`;
  return new Script(source, { filename, cachedData });
}

/** Of all the bundle's functions, which V8 would otherwise compile one by one as they are first called. */
exports.bytecodeOf = (path) => {
  const { setFlagsFromString } = require("node:v8");
  setFlagsFromString("--no-lazy");
  const script = compile(path);
  setFlagsFromString("--lazy");
  return script.createCachedData();
};

function storedBytecode(path) {
  try {
    return readFileSync(`${path}.bytecode`);
  } catch {
    return undefined;
  }
}

exports.loadBundle = (path) => {
  const bytecode = storedBytecode(path);
  if (!bytecode) return require(path);
  const bundle = { exports: {} };
  const run = compile(path, bytecode).runInThisContext();
  run(bundle, bundle.exports, createRequire(path), path, dirname(path));
  return bundle.exports;
};
