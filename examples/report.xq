(: The stock of shop.xml as JSON. It needs the module in shop.xqm. :)
xquery version "3.1";
import module namespace shop = "urn:example:shop";
declare namespace output = "http://www.w3.org/2010/xslt-xquery-serialization";
declare option output:method "json";

array {
  for $item in //item
  group by $range := if ($item/price < 100) then "cheap" else "dear"
  order by $range
  return map {
    "range": $range,
    "items": array { $item/name ! string() },
    "worth": sum($item ! shop:worth(.)) => format-number("#,##0.00")
  }
}
