try { update:output(sum(//@n)), delete nodes //item[@day > xs:date('2024-01-01')] } catch err:FORG0001 { insert node parse-xml($v?xml)/a into /shop }
