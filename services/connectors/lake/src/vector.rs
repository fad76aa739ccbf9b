//! The encoding of a deletion vector, which Delta Lake and Iceberg share.

use roaring::RoaringTreemap;

/// What follows the length.
const MAGIC: [u8; 4] = [0xd1, 0xd3, 0x39, 0x64];

/// A bitmap of positions, framed by its length and a checksum.
pub fn encode(positions: &RoaringTreemap) -> Vec<u8> {
    let mut body = MAGIC.to_vec();
    let _never_fails = positions.serialize_into(&mut body);
    [&(body.len() as u32).to_be_bytes()[..], &body, &checksum(&body)].concat()
}

/// `None` if the frame or the bitmap is damaged.
pub fn decode(framed: &[u8]) -> Option<RoaringTreemap> {
    let (length, rest) = framed.split_first_chunk()?;
    let (body, sum) = rest.split_last_chunk()?;
    let is_intact = u32::from_be_bytes(*length) as usize == body.len() && checksum(body) == *sum;
    RoaringTreemap::deserialize_from(body.strip_prefix(&MAGIC).filter(|_| is_intact)?).ok()
}

fn checksum(body: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(body);
    crc.sum().to_be_bytes()
}
