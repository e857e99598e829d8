// The tests run the built tools, as users do.
export default async function build(): Promise<void> {
  await import("../../scripts/build.js");
  // The default reporter counts skipped tests without giving their reasons.
  if (!process.env.PUBLIC_CAPTURES)
    console.log("Skipped: the tests over public captures, as PUBLIC_CAPTURES is not set. See CONTRIBUTING.md.");
}
