//! English words for numbers, months and days.

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

const UNITS: [&str; 20] = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
];
const TENS: [&str; 8] = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"];
/// The powers of a thousand, as far as `u128` reaches.
const THOUSANDS: [&str; 12] = [
    "thousand",
    "million",
    "billion",
    "trillion",
    "quadrillion",
    "quintillion",
    "sextillion",
    "septillion",
    "octillion",
    "nonillion",
    "decillion",
    "undecillion",
];
const IRREGULAR_ORDINALS: [(&str, &str); 8] = [
    ("one", "first"),
    ("two", "second"),
    ("three", "third"),
    ("five", "fifth"),
    ("eight", "eighth"),
    ("nine", "ninth"),
    ("twelve", "twelfth"),
    ("ty", "tieth"),
];

/// Spells a number: "two hundred and forty-one".
pub fn cardinal(number: u128) -> String {
    let (unit, name) = match number {
        0..20 => return UNITS[number as usize].to_owned(),
        20..100 => {
            let tens = TENS[number as usize / 10 - 2];
            return match number as usize % 10 {
                0 => tens.to_owned(),
                ones => format!("{tens}-{}", UNITS[ones]),
            };
        }
        100..1000 => (100, "hundred"),
        _ => {
            let power = number.ilog(1000);
            (1000u128.pow(power), THOUSANDS[power as usize - 1])
        }
    };
    let head = cardinal(number / unit);
    match number % unit {
        0 => format!("{head} {name}"),
        rest @ ..100 => format!("{head} {name} and {}", cardinal(rest)),
        rest => format!("{head} {name} {}", cardinal(rest)),
    }
}

/// Spells a rank: "two hundred and forty-first".
pub fn ordinal(number: u128) -> String {
    let words = cardinal(number);
    let irregular =
        IRREGULAR_ORDINALS.iter().find_map(|(end, ordinal)| Some(format!("{}{ordinal}", words.strip_suffix(end)?)));
    irregular.unwrap_or_else(|| words + "th")
}

/// What follows the digits of a rank.
pub fn ordinal_suffix(number: u128) -> &'static str {
    match (number % 100, number % 10) {
        (11..=13, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    }
}
