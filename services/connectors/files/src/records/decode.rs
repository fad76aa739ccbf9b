//! From stored bytes to UTF-8: decompresses, and finds the encoding.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::options::Options;

const CHUNK: usize = 32 << 10;

/// A file's text as valid UTF-8, without a byte-order mark. It fails at the very place where the
/// bytes stop making sense, so that its consumer can name the line.
pub(super) struct Text<'a> {
    bytes: Box<dyn Read + 'a>,
    /// `None` while the file has been ASCII throughout, which tells nothing.
    decoder: Option<Decoder>,
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    is_finished: bool,
    failure: Option<String>,
    option: String,
}

/// The first bytes, and a reader that still begins with them.
fn peek<R: Read>(mut reader: R, count: u64) -> io::Result<(Vec<u8>, impl Read)> {
    let mut head = Vec::new();
    reader.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Cursor::new(head).chain(reader)))
}

pub(super) fn text<'a>(bytes: &'a mut dyn Read, options: &Options) -> Result<Text<'a>, String> {
    let unreadable = |error: io::Error| format!("the file is damaged or cut short: {error}");
    let (magic, bytes) = peek(bytes, 4).map_err(unreadable)?;
    let bytes: Box<dyn Read> = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(bytes)),
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Box::new(zstd::Decoder::new(bytes).map_err(unreadable)?)
        }
        [b'P', b'K', 3, 4] => return Err("it is a zip archive or a workbook, not text".into()),
        _ => Box::new(bytes),
    };
    let (head, bytes) = peek(bytes, 256).map_err(unreadable)?;
    if head.starts_with(&[0xff, 0xfe, 0, 0]) || head.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err("it is in UTF-32; save it as UTF-8".into());
    }
    let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
    let encoding = marked.or(options.encoding).or_else(|| unmarked_utf16(&head));
    if encoding.is_none() && head.contains(&0) {
        return Err("it is not text: it has a NUL byte".into());
    }
    Ok(Text {
        bytes: Box::new(bytes),
        decoder: encoding.map(Encoding::new_decoder_with_bom_removal),
        undecoded: Vec::new(),
        decoded: Vec::new(),
        consumed: 0,
        is_finished: false,
        failure: None,
        option: options.field("encoding"),
    })
}

/// Detects UTF-16 without a byte-order mark: in separators, digits and line ends, one of the two
/// bytes is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first| head.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    let leads = |many: usize, few: usize| many > head.len() / 8 && many > few * 4;
    leads(odd, even).then_some(UTF_16LE).or(leads(even, odd).then_some(UTF_16BE))
}

/// Guesses the encoding from bytes that begin at the file's first byte outside ASCII.
fn guess(bytes: &[u8]) -> Option<&'static Encoding> {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= invalid {
        return Some(UTF_8);
    }
    // Western words have an accent here and there; other scripts fill whole words with such bytes.
    let is_unassigned = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
    let is_foreign_word = |run: &[u8]| run.len() >= 4 && run.iter().any(|byte| *byte != run[0]);
    let is_foreign =
        bytes.iter().any(is_unassigned) || bytes.split(u8::is_ascii).any(is_foreign_word);
    (!is_foreign).then_some(WINDOWS_1252)
}

impl Text<'_> {
    fn decode_more(&mut self) -> io::Result<()> {
        let room = (CHUNK - self.undecoded.len()) as u64;
        let count = self.bytes.by_ref().take(room).read_to_end(&mut self.undecoded)?;
        let is_last = (count as u64) < room;
        self.decoded.clear();
        self.consumed = 0;
        let option = &self.option;

        let Some(decoder) = &mut self.decoder else {
            let ascii = Encoding::ascii_valid_up_to(&self.undecoded);
            self.decoded.extend(self.undecoded.drain(..ascii));
            self.is_finished = is_last && self.undecoded.is_empty();
            if ascii == 0 && !self.is_finished {
                self.decoder =
                    guess(&self.undecoded).map(Encoding::new_decoder_without_bom_handling);
                self.failure = self.decoder.is_none().then(|| {
                    format!(
                        "the text is neither UTF-8 nor Windows-1252; set {option} to its \
                         encoding, such as windows-1251 or shift_jis"
                    )
                });
            }
            return Ok(());
        };
        self.decoded.resize(CHUNK * 4, 0);
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(&self.undecoded, &mut self.decoded, is_last);
        self.undecoded.drain(..read);
        self.decoded.truncate(written);
        self.is_finished = is_last && result == DecoderResult::InputEmpty;
        if let DecoderResult::Malformed(..) = result {
            let name = decoder.encoding().name();
            self.failure =
                Some(format!("the text is not valid {name}; mend the file, or set {option}"));
        }
        Ok(())
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() && !self.is_finished {
            if let Some(failure) = &self.failure {
                return Err(io::Error::other(failure.clone()));
            }
            if let Err(error) = self.decode_more() {
                self.failure = Some(format!("the file is damaged or cut short: {error}"));
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
