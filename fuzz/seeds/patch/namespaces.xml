<diff xmlns:q="urn:p"><add sel="//q:tag" type="@q:n">1</add><replace sel="shop/namespace::p">urn:o</replace></diff>
