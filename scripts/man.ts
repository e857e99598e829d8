// Writes docs/man/ from the tools' option tables.
import { writeFileSync } from "node:fs";
import { CATALOGUE } from "../src/cli/catalogue.js";
import { manPage, manPageName, suiteManPage } from "../src/cli/man.js";

const write = (name: string, page: string) => writeFileSync(new URL(`../docs/man/${name}.1`, import.meta.url), page);

write("pcapdeck", suiteManPage());
for (const { name } of CATALOGUE) write(manPageName(name), manPage((await import(`../src/commands/${name}`)).default));
