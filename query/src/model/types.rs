//! The atomic types of XML Schema, and which derives from which.

use datatypes::TemporalType;

macro_rules! atomic_types {
    ($($type:ident $name:literal $base:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum AtomicType {
            $($type,)*
        }

        /// Each type with its name and its base type.
        const TYPES: &[(AtomicType, &str, AtomicType)] =
            &[$((AtomicType::$type, concat!("xs:", $name), AtomicType::$base),)*];
    };
}

atomic_types! {
    Any "anyAtomicType" Any,
    Untyped "untypedAtomic" Any,
    String "string" Any,
    NormalizedString "normalizedString" String,
    Token "token" NormalizedString,
    Language "language" Token,
    NmToken "NMTOKEN" Token,
    Name "Name" Token,
    NcName "NCName" Name,
    Id "ID" NcName,
    IdRef "IDREF" NcName,
    Entity "ENTITY" NcName,
    AnyUri "anyURI" Any,
    Boolean "boolean" Any,
    Numeric "numeric" Any,
    Double "double" Numeric,
    Float "float" Numeric,
    Decimal "decimal" Numeric,
    Integer "integer" Decimal,
    Long "long" Integer,
    Int "int" Long,
    Short "short" Int,
    Byte "byte" Short,
    NonNegative "nonNegativeInteger" Integer,
    Positive "positiveInteger" NonNegative,
    UnsignedLong "unsignedLong" NonNegative,
    UnsignedInt "unsignedInt" UnsignedLong,
    UnsignedShort "unsignedShort" UnsignedInt,
    UnsignedByte "unsignedByte" UnsignedShort,
    NonPositive "nonPositiveInteger" Integer,
    Negative "negativeInteger" NonPositive,
    QName "QName" Any,
    Notation "NOTATION" Any,
    HexBinary "hexBinary" Any,
    Base64Binary "base64Binary" Any,
    DateTime "dateTime" Any,
    DateTimeStamp "dateTimeStamp" DateTime,
    Date "date" Any,
    Time "time" Any,
    GYearMonth "gYearMonth" Any,
    GYear "gYear" Any,
    GMonthDay "gMonthDay" Any,
    GDay "gDay" Any,
    GMonth "gMonth" Any,
    Duration "duration" Any,
    Months "yearMonthDuration" Duration,
    Seconds "dayTimeDuration" Duration,
    Error "error" Any,
    NmTokens "NMTOKENS" Any,
    IdRefs "IDREFS" Any,
    Entities "ENTITIES" Any,
}

const TEMPORALS: [(AtomicType, TemporalType); 12] = [
    (AtomicType::DateTime, TemporalType::DateTime),
    (AtomicType::Date, TemporalType::Date),
    (AtomicType::Time, TemporalType::Time),
    (AtomicType::Duration, TemporalType::Duration),
    (AtomicType::Months, TemporalType::Months),
    (AtomicType::Seconds, TemporalType::Seconds),
    (AtomicType::GYearMonth, TemporalType::GYearMonth),
    (AtomicType::GYear, TemporalType::GYear),
    (AtomicType::GMonthDay, TemporalType::GMonthDay),
    (AtomicType::GDay, TemporalType::GDay),
    (AtomicType::GMonth, TemporalType::GMonth),
    (AtomicType::DateTimeStamp, TemporalType::DateTime),
];

impl From<TemporalType> for AtomicType {
    fn from(kind: TemporalType) -> AtomicType {
        TEMPORALS.iter().find(|(_, other)| *other == kind).map_or(AtomicType::Any, |(own, _)| *own)
    }
}

impl AtomicType {
    /// The type with this local name in the namespace of XML Schema.
    pub fn named(local: &str) -> Option<AtomicType> {
        TYPES.iter().find(|(_, name, _)| name[3..] == *local).map(|(kind, ..)| *kind)
    }

    /// Its name with the prefix `xs`.
    pub fn name(self) -> &'static str {
        TYPES[self as usize].1
    }

    fn base(self) -> AtomicType {
        TYPES[self as usize].2
    }

    /// Whether it is the other type or derives from it. The union `xs:numeric` counts as the base of its members.
    #[inline]
    pub fn is_a(self, other: AtomicType) -> bool {
        let mut kind = self;
        while kind != other && kind != AtomicType::Any {
            kind = kind.base();
        }
        kind == other
    }

    pub fn primitive(self) -> AtomicType {
        match self.base() {
            AtomicType::Any | AtomicType::Numeric => self,
            base => base.primitive(),
        }
    }

    /// Nothing can be cast to an abstract type.
    pub fn is_abstract(self) -> bool {
        matches!(self, AtomicType::Any | AtomicType::Notation)
    }

    /// The type of the items, for the three list types. These can be cast to, but no value has them.
    pub fn listed(self) -> Option<AtomicType> {
        match self {
            AtomicType::NmTokens => Some(AtomicType::NmToken),
            AtomicType::IdRefs => Some(AtomicType::IdRef),
            AtomicType::Entities => Some(AtomicType::Entity),
            _ => None,
        }
    }

    pub fn temporal(self) -> Option<TemporalType> {
        TEMPORALS.iter().find(|(own, _)| *own == self).map(|(_, kind)| *kind)
    }

    /// Whether it is an integer type that has this value.
    pub fn has_integer(self, value: i128) -> bool {
        match self {
            AtomicType::Integer => true,
            AtomicType::Long => i64::try_from(value).is_ok(),
            AtomicType::Int => i32::try_from(value).is_ok(),
            AtomicType::Short => i16::try_from(value).is_ok(),
            AtomicType::Byte => i8::try_from(value).is_ok(),
            AtomicType::UnsignedLong => u64::try_from(value).is_ok(),
            AtomicType::UnsignedInt => u32::try_from(value).is_ok(),
            AtomicType::UnsignedShort => u16::try_from(value).is_ok(),
            AtomicType::UnsignedByte => u8::try_from(value).is_ok(),
            AtomicType::NonNegative => value >= 0,
            AtomicType::Positive => value > 0,
            AtomicType::NonPositive => value <= 0,
            AtomicType::Negative => value < 0,
            _ => false,
        }
    }
}
