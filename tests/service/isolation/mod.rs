//! What transactions see of each other, and when they wait. Random histories are in `tests/interleavings`.

mod anomalies;
mod appends;
mod holes;
mod identity;
mod inspection;
mod needless_waits;
mod predicates;
mod queues;
pub mod script;

const SHOP: &str = "<shop>\
    <item id='a'><name>Ink</name><price>5</price></item>\
    <item id='b'><name>Pen</name><price>20</price></item>\
    <note>old <b>stock</b> only</note>\
    </shop>";
