import { configDefaults, defineConfig } from "vitest/config";

export default defineConfig(({ mode }) => ({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/build.ts",
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // scripts/coverage.ts adds what ran in child processes, and prints the sum.
    coverage: {
      include: ["src/**/*.{ts,tsx}"],
      reporter: ["json"],
      reportsDirectory: "coverage/vitest",
      reportOnFailure: true,
    },
    // test/support/harness.ts has the rule for which tests are quick.
    ...(mode === "quick" && {
      env: { PCAPDECK_QUICK: "1" },
      exclude: [...configDefaults.exclude, "test/fuzz/**"],
      // Loading the source anew for each file would take longer than the tests.
      isolate: false,
      maxWorkers: "100%",
    }),
  },
}));
