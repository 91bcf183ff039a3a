//! Documents like those that people keep.

use fastrand::Rng;

const WORDS: [&str; 12] = [
    "lamp",
    "river",
    "north",
    "café",
    "seven",
    "a &amp; b",
    "&#x263A;",
    "<![CDATA[<raw>]]>",
    "x]]",
    ">y",
    "&co;",
    "it's",
];

pub fn document(random: &mut Rng) -> String {
    let prolog = ["", "<?xml version='1.0'?>\n", "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- kept by hand -->\n"];
    let body = match random.u8(..4) {
        0 => records(random),
        1 => article(random),
        2 => look_alikes(random),
        _ => records(random).split('\n').map(str::trim_start).collect(),
    };
    let (prolog, end) = (prolog[random.usize(..3)], ["", "\n", "\n<?done now?>\n"][random.usize(..3)]);
    let text = format!("{prolog}<!DOCTYPE all [<!ENTITY co 'Acme'>]>\n{}{end}", body.replacen('>', " by='&co;'>", 1));
    if random.u8(..4) == 0 { text.replace('\n', "\r\n") } else { text }
}

fn words(random: &mut Rng) -> String {
    Vec::from_iter((0..random.usize(1..4)).map(|_| WORDS[random.usize(..WORDS.len())])).join(" ")
}

fn records(random: &mut Rng) -> String {
    let mut text = String::from("<shop xmlns:m=\"urn:money\">\n");
    for number in 0..random.usize(3..9) {
        let (space, tag) = (["", " "][random.usize(..2)], ["<tag/>", "<tag />", "<tag></tag >"][random.usize(..3)]);
        text += &format!("  <item id=\"i{number}\" stock='{}'{space}>\n", random.u8(..));
        text +=
            &format!("    <name>{}</name>\n    <m:price m:unit=\"c\">{}</m:price>\n", words(random), random.u16(..));
        text += &format!("    {tag}\n  </item>\n");
        if random.u8(..4) == 0 {
            text += &format!("  <!-- after {number} -->\n");
        }
    }
    text + "</shop>"
}

fn article(random: &mut Rng) -> String {
    let mut text = String::from("<article xmlns=\"urn:text\">\n");
    for section in 0..random.usize(2..5) {
        text += &format!("<section n=\"{section}\">\n\t<title>Part {section} {}</title>\n", words(random));
        for paragraph in 0..random.usize(1..4) {
            text += &format!("\t<p>{section}.{paragraph} {}", words(random));
            for mark in 0..random.usize(..3) {
                text += &format!("<em>{mark}{}</em>{}", random.u16(..), words(random));
            }
            text += "</p>\n";
        }
        text += "</section>\n";
    }
    text + "</article>"
}

fn look_alikes(random: &mut Rng) -> String {
    let mut row = |_| format!(" <row kind=\"{0}\">\n  <c>same</c>\n  <c>{0}</c>\n </row>\n", random.u8(..2));
    format!("<table>\n{}</table>", String::from_iter((0..8).map(&mut row)))
}
