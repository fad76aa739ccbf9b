//! An IPv4 or IPv6 address with the length of its network's prefix, and its text.

use std::net::{Ipv4Addr, Ipv6Addr};

use datafusion::common::{Result, exec_err, not_impl_err};
use itertools::Itertools;

use crate::types::invalid;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Address {
    /// 32 or 128.
    pub(super) width: u32,
    pub(super) bits: u128,
    pub(super) prefix: u32,
}

/// Parses the text before the slash and the number after it into an address and a prefix length.
type ReadIpv4 = fn(&str, Option<u32>) -> Option<(u32, u32)>;

impl Address {
    /// Octets at the end may be left out, if the prefix does not cover them.
    pub(super) fn inet(text: &str) -> Result<Self> {
        let read = Self::read(text, |host, prefix| {
            let (bits, octets) = octets(host.strip_suffix('.').unwrap_or(host))?;
            let prefix = prefix.unwrap_or(32);
            (prefix / 8 <= octets).then_some((bits, prefix))
        });
        read.ok_or_else(|| invalid("inet", text))
    }

    /// Without a length, the prefix is that of the address's class, or else all that is written.
    pub(super) fn cidr(text: &str) -> Result<Self> {
        let read = Self::read(text, |host, prefix| {
            let (bits, octets) = octets(host)?;
            let of_class = match bits >> 24 {
                224 if octets == 1 => return Some((bits, prefix.unwrap_or(4))),
                128..192 => 16,
                192..224 => 24,
                240.. => 32,
                _ => 8,
            };
            Some((bits, prefix.unwrap_or(u32::max(of_class, 8 * octets))))
        });
        match read.ok_or_else(|| invalid("cidr", text))? {
            network if network == network.network() => Ok(network),
            _ => exec_err!("invalid input for type cidr: \"{text}\" has bits set past its prefix"),
        }
    }

    fn read(text: &str, ipv4: ReadIpv4) -> Option<Self> {
        let (host, prefix) = match text.split_once('/') {
            Some((host, digits)) => (host, Some(number(digits)?)),
            None => (text, None),
        };
        let address = if host.contains(':') {
            let is_padded = text.contains("/0") && !text.ends_with("/0");
            let bits = host.parse::<Ipv6Addr>().ok().filter(|_| !is_padded)?.to_bits();
            Self { width: 128, bits, prefix: prefix.unwrap_or(128) }
        } else {
            let (bits, prefix) = ipv4(host, prefix)?;
            Self { width: 32, bits: bits.into(), prefix }
        };
        (address.prefix <= address.width).then_some(address)
    }

    /// Every bit of an address of this family.
    pub(super) fn all_bits(self) -> u128 {
        u128::MAX >> (128 - self.width)
    }

    pub(super) fn host_mask(self) -> u128 {
        self.all_bits().checked_shr(self.prefix).unwrap_or(0)
    }

    pub(super) fn network(self) -> Self {
        Self { bits: self.bits & !self.host_mask(), ..self }
    }

    /// How long a prefix the two networks share, if they are of one family.
    pub(super) fn common_prefix(self, other: Self) -> Option<u32> {
        (self.width == other.width).then(|| {
            let same = (self.bits ^ other.bits).leading_zeros() - (128 - self.width);
            same.min(self.prefix).min(other.prefix)
        })
    }

    pub(super) fn contains(self, other: Self) -> bool {
        self.common_prefix(other) == Some(self.prefix)
    }

    pub(super) fn write_key(self, key: &mut Vec<u8>) {
        key.push(self.width as u8);
        key.extend(self.network().bits.to_be_bytes());
        key.push(self.prefix as u8);
        key.extend(self.bits.to_be_bytes());
    }

    pub(super) fn host(self) -> String {
        let last = Ipv4Addr::from_bits(self.bits as u32);
        match self.bits {
            _ if self.width == 32 => last.to_string(),
            0x1_0000..=0xffff_ffff => format!("::{last}"),
            bits => Ipv6Addr::from_bits(bits).to_string(),
        }
    }

    /// As a `cidr` prints, and as either type is cast to text.
    pub(super) fn with_prefix(self) -> String {
        format!("{}/{}", self.host(), self.prefix)
    }

    /// As an `inet` prints.
    pub(super) fn short(self) -> String {
        if self.prefix == self.width { self.host() } else { self.with_prefix() }
    }

    /// A network without the octets past its prefix, such as `10.1/16`.
    pub(super) fn abbreviated(self) -> Result<String> {
        if self.width != 32 {
            return not_impl_err!("abbrev of an IPv6 cidr");
        }
        let octets = (self.bits as u32).to_be_bytes();
        let mut kept = octets.iter().take(self.prefix.div_ceil(8).max(1) as usize);
        Ok(format!("{}/{}", kept.join("."), self.prefix))
    }
}

fn number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// An address that begins with these octets, and how many they are.
fn octets(text: &str) -> Option<(u32, u32)> {
    let (mut octets, mut count) = ([0; 4], 0);
    for part in text.split('.') {
        *octets.get_mut(count)? = number(part)?.try_into().ok()?;
        count += 1;
    }
    Some((u32::from_be_bytes(octets), count as u32))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::texts;

    #[test]
    fn whatever_is_read_prints_as_text_that_reads_the_same() {
        let pieces = ["1.2.", "0", "224", "10.", ".", "::", "f:", "ffff:", "/", "/8", "/128", "é"];
        let read = texts(&pieces).flat_map(|it| [Address::inet(&it), Address::cidr(&it)]).flatten();
        let read = read.inspect(|it| {
            assert_eq!(Address::inet(&it.short()).unwrap(), *it);
            assert_eq!(Address::cidr(&it.network().with_prefix()).unwrap(), it.network());
        });
        assert!(read.count() > 100);
    }
}
