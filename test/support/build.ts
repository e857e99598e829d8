// The tests run the built tools, as users do.
export default async function build(): Promise<void> {
  await import("../../scripts/build.js");
}
