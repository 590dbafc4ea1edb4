//! `BROKER_TRUSTED_PROXIES`: whose `X-Forwarded-For` is believed.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;

#[derive(Clone, Debug, Default)]
pub(crate) struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    /// Each proxy adds its own peer to the end of the list, and the client can write all that comes
    /// before. So the list is read from its end, and only as far as a trusted hop vouches for it.
    pub fn client_of<'a>(
        &self,
        peer: IpAddr,
        forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>,
    ) -> IpAddr {
        let mut hops = forwarded_for
            .flat_map(|line| line.split(|&byte| byte == b','))
            .map(<[u8]>::trim_ascii)
            .filter(|hop| !hop.is_empty());
        let mut client = peer.to_canonical();
        while self.trusts(client)
            && let Some(hop) = hops.next_back().and_then(address_of)
        {
            client = hop.to_canonical();
        }
        client
    }

    fn trusts(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.contains(&address))
    }
}

/// Some proxies, such as Azure's Application Gateway, add the port.
fn address_of(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?;
    let with_port = || hop.parse().ok().as_ref().map(SocketAddr::ip);
    let bracketed = || {
        let inside = hop.strip_prefix('[')?.strip_suffix(']')?;
        inside.parse::<Ipv6Addr>().ok().map(IpAddr::V6)
    };
    hop.parse().ok().or_else(with_port).or_else(bracketed)
}

impl FromStr for TrustedProxies {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let entries = list.split(',').map(str::trim);
        let ranges = entries.filter(|entry| !entry.is_empty()).map(|entry| {
            range_of(entry).ok_or_else(|| {
                format!("{entry:?} is neither an IP address nor a range such as 10.0.0.0/8")
            })
        });
        ranges.collect::<Result<_, _>>().map(Self)
    }
}

/// An IPv4-mapped range becomes IPv4, as the addresses that are compared with it do.
fn range_of(text: &str) -> Option<IpNet> {
    let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
    let range = text.parse().ok().or_else(single)?;
    match (range.addr().to_canonical(), range.prefix_len()) {
        (address @ IpAddr::V4(_), length @ 96..) => IpNet::new(address, length - 96).ok(),
        _ => Some(range),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client(trusted: &str, peer: &str, lines: &[&[u8]]) -> String {
        let proxies: TrustedProxies = trusted.parse().unwrap();
        let client = proxies.client_of(peer.parse().unwrap(), lines.iter().copied());
        client.to_string()
    }

    #[test]
    fn the_client_is_the_last_hop_that_a_trusted_one_vouches_for() {
        let long = format!("192.0.2.7{}", ", 10.0.0.2".repeat(10_000));
        let cases: &[(&[&[u8]], &str)] = &[
            (&[], "10.0.0.1"),
            (&[b"192.0.2.7"], "192.0.2.7"),
            (&[b"198.51.100.1, 192.0.2.7,10.0.0.2"], "192.0.2.7"),
            (&[b"10.0.0.3, 192.0.2.7"], "192.0.2.7"),
            (
                &[b"198.51.100.1", b"192.0.2.7, fd00::1", b"10.0.0.2"],
                "192.0.2.7",
            ),
            (&[b"10.0.0.3, 10.0.0.2"], "10.0.0.3"),
            (&[b"192.0.2.7:4711, 10.0.0.2:80"], "192.0.2.7"),
            (&[b"2001:DB8:0::7"], "2001:db8::7"),
            (&[b"[2001:db8::7]:4711, [fd00::1]"], "2001:db8::7"),
            (&[b"::ffff:192.0.2.7, ::ffff:10.0.0.2"], "192.0.2.7"),
            (&[b"192.0.2.7,,\t10.0.0.2 ,", b""], "192.0.2.7"),
            (&[b"\xff\"junk, 192.0.2.7"], "192.0.2.7"),
            (&[b"192.0.2.7, unknown, 10.0.0.2"], "10.0.0.2"),
            (&[b"192.0.2.7, \xff"], "10.0.0.1"),
            (&[long.as_bytes()], "192.0.2.7"),
        ];
        for (lines, expected) in cases {
            let found = client("10.0.0.0/8, fd00::/8", "10.0.0.1", lines);
            assert_eq!(found, *expected, "{lines:?}");
        }
    }

    #[test]
    fn only_a_trusted_peer_is_believed_however_either_is_written() {
        for (trusted, peer, expected) in [
            ("", "10.0.0.1", "10.0.0.1"),
            ("10.0.0.2", "10.0.0.1", "10.0.0.1"),
            ("::/0", "::ffff:10.0.0.1", "10.0.0.1"),
            ("10.0.0.1,", "::ffff:10.0.0.1", "192.0.2.7"),
            ("::ffff:10.0.0.1", "10.0.0.1", "192.0.2.7"),
            ("::ffff:10.0.0.0/104", "10.9.9.9", "192.0.2.7"),
            ("::ffff:10.0.0.0/104", "11.0.0.1", "11.0.0.1"),
            ("::1", "::1", "192.0.2.7"),
        ] {
            assert_eq!(
                client(trusted, peer, &[b"192.0.2.7"]),
                expected,
                "{trusted}"
            );
        }
    }

    #[test]
    fn an_error_quotes_the_entry_that_is_wrong() {
        for bad in [
            "ingress",
            "10.0.0.0/33",
            "10.0.0.1:80",
            "10.0.0",
            "*",
            "::/129",
        ] {
            let error = format!("::1, {bad}").parse::<TrustedProxies>().unwrap_err();
            assert!(error.starts_with(&format!("{bad:?} is neither")), "{error}");
        }
    }
}
