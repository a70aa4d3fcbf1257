//! Up to eight bytes of text in one integer, so that they are tested and read at once.

/// One in each byte.
const ONES: u64 = u64::MAX / 0xff;

/// The first byte is the lowest, and those beyond the text are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Octet(pub u64);

impl Octet {
    /// The start of some text.
    #[inline(always)]
    pub fn of(text: &[u8]) -> Self {
        if let Some(&first) = text.first_chunk() {
            return Self(u64::from_le_bytes(first));
        }
        let (Some(&first), Some(&last)) = (text.first_chunk(), text.last_chunk()) else {
            return Self(text.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)));
        };
        // The two halves may overlap, and then agree where they do.
        let [first, last] = [first, last].map(|half| u64::from(u32::from_le_bytes(half)));
        Self(first | last << (8 * (text.len() - 4)))
    }

    /// The byte at a position below 8.
    #[inline(always)]
    pub fn byte(self, position: usize) -> u8 {
        (self.0 >> (8 * position)) as u8
    }

    /// The same without the byte at a position below 8.
    #[inline(always)]
    pub fn without(self, position: usize) -> Self {
        let before = (1 << (8 * position)) - 1;
        Self(self.0 & before | self.0 >> 8 & !before)
    }

    /// How many digits it starts with.
    #[inline(always)]
    pub fn leading_digits(self) -> usize {
        // A digit becomes its value. The top bit of a byte is then set if that is above 9.
        let values = self.0 ^ (ONES * u64::from(b'0'));
        let above_nine = ((values & (ONES * 0x7f)) + ONES * (0x7f - 9)) | values;
        (above_nine & (ONES * 0x80)).trailing_zeros() as usize / 8
    }

    /// The four two-digit numbers that eight digits spell, each in 16 bits.
    #[inline(always)]
    pub fn pairs(self) -> u64 {
        let values = self.0 & (ONES * 0x0f);
        (values * 10 + (values >> 8)) & 0x00ff_00ff_00ff_00ff
    }

    /// The number that its first bytes spell. They must be from 1 to 8 digits.
    #[inline(always)]
    pub fn number(self, digits: usize) -> i64 {
        let pairs = Self(self.0 << (8 * (8 - digits))).pairs();
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        ((fours & 0xffff) * 10_000 + (fours >> 32)).cast_signed()
    }
}
