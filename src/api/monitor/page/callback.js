// Runs in the pop-up when the issuer sends it back, and hands the answer to the waiting sso.js.

const query = location.search;
const channel = new BroadcastChannel("sei-token-broker.sign-in");
channel.onmessage = ({ data }) => data.received === query && close();
channel.postMessage({ query });
// The code must not stay in the address bar.
history.replaceState(null, "", location.pathname);
