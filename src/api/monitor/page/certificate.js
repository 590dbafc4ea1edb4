// A client certificate from a file picker, in the form that the API takes.

import { group, secret, text, valuesOf } from "./fields.js";
import { Problem } from "./session.js";

/** The API takes no more, and a file picked by mistake could be of any size. */
const MOST_BYTES = 256 * 1024;
const [INTEGER, SEQUENCE] = [0x02, 0x30];

/** @param {boolean} required */
export function certificateFields(required) {
  const element = group(
    required ? "Client certificate" : "Client certificate, if SEI issued one",
    text("certificate", "Certificate file", {
      type: "file",
      required,
      hint: "PKCS#12 (.p12, .pfx), PEM or DER.",
    }),
    text("key_file", "Key file", { type: "file", hint: "Only if the key has a file of its own." }),
    secret("passphrase", "Passphrase", { hint: "If a file is encrypted. It is not stored." }),
  );
  return { element, read: () => upload(element) };
}

/** @param {HTMLElement} fields */
async function upload(fields) {
  const [certificate, key] = await Promise.all([...fields.querySelectorAll("input")].map(readFile));
  const { passphrase } = valuesOf(fields);
  if (!certificate) {
    if (key || passphrase) throw refusal("certificate", "is required with a key or a passphrase");
    return undefined;
  }
  const [pem, keyPem] = [asPem(certificate, certificateLabel), key && asPem(key, keyLabel)];
  if (key && !keyPem) throw refusal("key_file", "must be PEM or DER");
  if (pem) return { pem: `${pem}\n${keyPem ?? ""}`, passphrase };
  if (key) throw refusal("certificate", "must be PEM or DER when there is a key file");
  return { pkcs12: btoa(certificate.bytes), passphrase };
}

/** @typedef {(firstTag: number) => string | null} Label Names DER by its first part. */

/** @type {Label} PKCS#12 begins with its version, and has no PEM form. */
const certificateLabel = (tag) => (tag === INTEGER ? null : "CERTIFICATE");

/** @type {Label} The broker tells the kinds of plain key apart. */
const keyLabel = (tag) => (tag === SEQUENCE ? "ENCRYPTED PRIVATE KEY" : "PRIVATE KEY");

/** @type {(file: { bytes: string, pem: string | null }, labelOf: Label) => string | null} */
function asPem({ bytes, pem }, labelOf) {
  if (pem || bytes.charCodeAt(0) !== SEQUENCE) return pem;
  // Above 128, the length's first byte counts the others.
  const label = labelOf(bytes.charCodeAt(2 + Math.max(bytes.charCodeAt(1) - 128, 0)));
  const lines = btoa(bytes).replace(/.{1,64}/g, "$&\n");
  return label && `-----BEGIN ${label}-----\n${lines}-----END ${label}-----`;
}

/**
 * Goes by what is in the file, since its name often misleads.
 * @param {HTMLInputElement} input
 */
async function readFile({ files, name }) {
  const file = files?.[0];
  if (!file) return null;
  if (file.size === 0) throw refusal(name, "file is empty");
  if (file.size > MOST_BYTES) throw refusal(name, "file is too large to be a certificate or a key");
  const buffer = await file.arrayBuffer().catch(() => {
    throw refusal(name, "file cannot be read. If it has changed or moved, choose it again");
  });
  const bytes = Array.from(new Uint8Array(buffer), (byte) => String.fromCharCode(byte)).join("");
  // PEM is ASCII, so this also undoes UTF-16 and byte-order marks.
  const ascii = bytes.replace(/[^ -~\t\r\n]/g, "");
  return { bytes, pem: ascii.includes("-----BEGIN") ? ascii : null };
}

/** @type {(field: string, reason: string) => Problem} */
const refusal = (field, reason) => new Problem(400, `\`${field}\` ${reason}.`);
