// Runs in the pop-up when the issuer sends it back, and hands the answer to the waiting sso.js.

const channel = new BroadcastChannel("sei-token-broker.sign-in");
channel.onmessage = ({ data }) => data.received && close();
channel.postMessage({ query: location.search });
// The code must not stay in the address bar.
history.replaceState(null, "", location.pathname);
