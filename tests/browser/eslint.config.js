// For all of the project's JavaScript. Patterns start at its root, where scripts/lint-web.sh runs.

import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", ".sei-token-broker/"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" } },
  { files: ["src/**"], languageOptions: { globals: globals.browser } },
  {
    files: ["src/api/swagger-initializer.js"],
    languageOptions: { globals: { SwaggerUIBundle: "readonly" } },
  },
  // What a test passes to `evaluate` runs in the browser.
  { files: ["tests/**"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
