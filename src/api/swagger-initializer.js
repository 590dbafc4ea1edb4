// @ts-nocheck
// Starts Swagger UI, in place of the file of this name that comes with it.

const isDelete = (operation) => Number(operation.get("method") === "delete");

window.onload = async () => {
  const { singleSignOn } = await import("../status/swagger.js");
  document.title = "API · sei-token-broker";
  window.ui = SwaggerUIBundle({
    url: "../openapi.json",
    dom_id: "#swagger-ui",
    plugins: [await singleSignOn()],
    deepLinking: true,
    displayRequestDuration: true,
    defaultModelsExpandDepth: 0,
    // The default validator is an outside service.
    validatorUrl: null,
    // Deletions come last in each group, so that its examples work from top to bottom.
    operationsSorter: (a, b) => isDelete(a) - isDelete(b),
  });
};
