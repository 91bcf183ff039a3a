(: A library module for shop.xml. :)
module namespace shop = "urn:example:shop";

(: What an item's stock is worth, to the cent. :)
declare function shop:worth($item as element(item)) as xs:decimal {
  xs:decimal($item/price) * xs:integer($item/stock)
};
