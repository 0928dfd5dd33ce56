import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { transform } from "esbuild";
import { importSource } from "../../../scripts/bundle.js";
import { scopesOf } from "../../../scripts/names.js";
import { root } from "../../support/child.js";

const { freeNames } = await importSource(join(root, "src/shared/host/browser/free-names.ts"));

/** Compares the answer with that of a full parser. */
function expectExact(code) {
  const expected = new Set(scopesOf(code).scopes[0].through.map(({ identifier }) => identifier.name));
  expect([...freeNames(code)].sort(), code.slice(0, 200)).to.deep.equal([...expected].sort());
}

describe("the search for free names", () => {
  it("finds a helper whose name is also declared nearby", () => {
    for (const code of [
      "function f(h){}h()",
      "var f=h=>1,g=h",
      "var f=c?h=>1:h",
      "var f=(h)=>{};h()",
      "{let h}h()",
      "for(let h of a)b();h()",
      "for(let h of a){}h()",
      "for(let h of a)if(b){}else{}h()",
      "for(let h of a)try{}catch(e){}finally{}h()",
      "for await(let h of a)for(;;){}h()",
      "try{}catch(h){}h()",
      "var f=function h(){};h()",
      "(function h(){})(h)",
      "f(async function h(){},h)",
      "var A=class h{};h()",
      "class A extends h(B){}",
      "class A{h(){}static{h()}}",
      "var o={h:1,h(){},get h(){},[h]:2}",
      "var {h:a}=o,[b=h]=o",
      "var o={h}",
      "var x=a?h:b",
      "switch(a){case h:}",
      "f(...h)",
      "if(h){}",
      "while(h){}",
      // biome-ignore lint/suspicious/noTemplateCurlyInString: this is code under test
      "var t=`a${`b${h}`}`",
      "var x=a/h/b,y=a++/i/b",
      "var r=/[/'\"]/,s='\"/*',t=h",
      "for(var x of of(y));",
      "get(x);set(y)",
      "$h(_h,é)",
    ]) {
      expectExact(code);
    }
  });

  it("takes no declared name, key, label or text for a free one", () => {
    for (const code of [
      "function f(){{var a}return a+arguments[0]}",
      "function f(){try{}catch(e){var a}return a}",
      "function*f({a,b:[c,...d],e=a},...g){yield c+d+e+g}async function h(){h()}",
      "out:for(let a of[])if(a)break out;else continue out;",
      "var o={if:1,class:2,async*m(){},set s(v){v}};o.a?.b",
      "var a='x',b=/y/g,c=`z`; // w\n/* v */",
    ]) {
      expectExact(code);
    }
  });

  it("counts as free what reaches beyond the text", () => {
    expect([...freeNames("import.meta.url;eval('x')")]).to.deep.equal(["import", "eval"]);
    expect([...freeNames("(function () { [native code] })")]).to.deep.equal(["native", "code"]);
  });

  it("throws for a text that is cut short", () => {
    expect(() => freeNames("(function(){")).to.throw(SyntaxError);
  });

  for (const options of [{}, { minify: true, keepNames: true }, { minify: true, target: "es2015" }]) {
    it(`agrees with a full parser on the runtime, after esbuild with ${JSON.stringify(options)}`, async () => {
      const script = readFileSync(join(root, "dist/browser-worker.js"), "utf8").replace("import(", "load(");
      expectExact((await transform(script, options)).code);
    });
  }
});
