<?xml version="1.0" encoding="UTF-8"?>
<!-- Quotes, spaces and this comment come back as they are. -->
<shop>
  <item id='lamp'><name>Desk lamp</name><price>24.50</price><stock>3</stock></item>
  <item id='desk'><name>Oak desk &amp; chair</name><price>310.00</price><stock>1</stock></item>
</shop>
