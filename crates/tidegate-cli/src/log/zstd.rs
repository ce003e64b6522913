//! Reads a zstd file, which may hold any number of frames.

use std::error::Error;
use std::io::{self, BufRead, BufReader, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::decode::Stream;

/// Whether it starts with a frame, or with one of the skippable frames that `pzstd` writes.
pub(super) fn is_zstd(head: &[u8]) -> bool {
    matches!(head, [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

pub(super) struct Unzstd {
    input: BufReader<Stream>,
    decoder: FrameDecoder,
}

impl Unzstd {
    pub(super) fn new(input: Stream) -> Self {
        Self { input: BufReader::new(input), decoder: FrameDecoder::new() }
    }

    /// Decodes until there is text to take, or the file ends.
    fn advance(&mut self) -> Result<(), Box<dyn Error>> {
        let Self { input, decoder } = self;
        while decoder.can_collect() == 0 {
            if !decoder.is_finished() {
                decoder.decode_blocks(&mut *input, BlockDecodingStrategy::UptoBlocks(1))?;
                continue;
            }
            let checksum = decoder.get_checksum_from_data();
            if checksum.is_some() && checksum != decoder.get_calculated_checksum() {
                return Err("its checksum is wrong".into());
            } else if input.fill_buf()?.is_empty() {
                break;
            }
            match decoder.reset(&mut *input) {
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => _ = io::copy(&mut input.take(length.into()), &mut io::sink())?,
                started => started?,
            }
        }
        Ok(())
    }
}

impl Read for Unzstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.advance().map_err(|cause| {
            io::Error::other(format!(
                "the zstd data is damaged, cut short or too large to unpack here ({cause}); \
                 to replay what is there, use `zstd -dc FILE | tidegate replay ... -`"
            ))
        })?;
        self.decoder.read(buffer)
    }
}
