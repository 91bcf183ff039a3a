<diff><add sel="shop/item[1]" pos="after"><b>t</b></add><replace sel="//em/text()">x</replace><remove sel="//em"/></diff>
