//! The twenty questions of the XMark benchmark, in our own words. Every system gets the same text.

/// The equality joins, by number.
pub const JOINS: [usize; 2] = [8, 9];

pub const XMARK: [&str; 20] = [
    "/site/people/person[@id = 'person0']/name/text()",
    "for $auction in /site/open_auctions/open_auction return <opening>{$auction/bidder[1]/increase/text()}</opening>",
    "for $auction in /site/open_auctions/open_auction[bidder]
     let $opening := $auction/bidder[1]/increase, $latest := $auction/bidder[last()]/increase
     where number($latest) >= 2 * number($opening)
     return <doubled from='{$opening}' to='{$latest}'/>",
    "for $auction in /site/open_auctions/open_auction
     where some $early in $auction/bidder/personref[@person = 'person20'],
                $late in $auction/bidder/personref[@person = 'person51'] satisfies $early << $late
     return <outbid>{$auction/reserve/text()}</outbid>",
    "count(/site/closed_auctions/closed_auction[price >= 40])",
    "for $world in /site/regions return count($world//item)",
    "count(/site//description) + count(/site//annotation) + count(/site//emailaddress)",
    "for $person in /site/people/person
     let $bought := /site/closed_auctions/closed_auction[buyer/@person = $person/@id]
     return <buyer name='{$person/name}'>{count($bought)}</buyer>",
    "for $person in /site/people/person
     return <buyer name='{$person/name}'>{
       for $sale in /site/closed_auctions/closed_auction
       where $sale/buyer/@person = $person/@id
       return <bought>{/site/regions/europe/item[@id = $sale/itemref/@item]/name/text()}</bought>
     }</buyer>",
    "for $topic in distinct-values(/site/people/person/profile/interest/@category)
     return <audience topic='{$topic}'>{
       for $fan in /site/people/person
       where $fan/profile/interest/@category = $topic
       return <member>
         <figures><sex>{$fan/profile/gender/text()}</sex><years>{$fan/profile/age/text()}</years>
           <schooling>{$fan/profile/education/text()}</schooling><earns>{data($fan/profile/@income)}</earns></figures>
         <contact><called>{$fan/name/text()}</called><road>{$fan/address/street/text()}</road>
           <town>{$fan/address/city/text()}</town><land>{$fan/address/country/text()}</land>
           <online><mail>{$fan/emailaddress/text()}</mail><web>{$fan/homepage/text()}</web></online></contact>
         <card>{$fan/creditcard/text()}</card>
       </member>
     }</audience>",
    // With the prices worked out once. Left inside the loop, they make BaseX several times slower.
    "let $thresholds := for $initial in /site/open_auctions/open_auction/initial return 5000 * $initial
     for $person in /site/people/person
     let $income := number($person/profile/@income)
     return <affords name='{$person/name}'>{count($thresholds[. < $income])}</affords>",
    "let $thresholds := for $initial in /site/open_auctions/open_auction/initial return 5000 * $initial
     for $person in /site/people/person[profile/@income > 50000]
     let $income := number($person/profile/@income)
     return <affords income='{$person/profile/@income}'>{count($thresholds[. < $income])}</affords>",
    "for $item in /site/regions/australia/item return <offer title='{$item/name}'>{$item/description}</offer>",
    "/site//item[contains(description, 'gold')]/name/text()",
    "for $word in /site/closed_auctions/closed_auction/annotation/description
                  /parlist/listitem/parlist/listitem/text/emph/keyword/text()[normalize-space()]
     return <stressed>{$word}</stressed>",
    "for $sale in /site/closed_auctions/closed_auction
     where exists($sale/annotation/description/parlist/listitem/parlist/listitem/text/emph/keyword/text())
     return <emphatic seller='{$sale/seller/@person}'/>",
    "for $person in /site/people/person[empty(homepage/text())] return <offline name='{$person/name}'/>",
    "declare function local:cents($amount as xs:double) as xs:double { round($amount * 87.31) };
     for $reserve in /site/open_auctions/open_auction/reserve return local:cents($reserve)",
    "for $item in /site/regions//item
     order by string($item/location), string($item/@id)
     return <place of='{$item/name}'>{$item/location/text()}</place>",
    "<incomes>
       <high>{count(/site/people/person/profile[@income >= 100000])}</high>
       <middle>{count(/site/people/person/profile[@income >= 30000 and @income < 100000])}</middle>
       <low>{count(/site/people/person/profile[@income < 30000])}</low>
       <unknown>{count(/site/people/person[empty(profile/@income)])}</unknown>
     </incomes>",
];
