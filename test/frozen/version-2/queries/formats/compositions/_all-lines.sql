select "OrderID", "ProductID" from "Order Details" order by "OrderID", "ProductID"
