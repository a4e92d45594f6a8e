import { z } from 'zod';

export const schema = z.object({ title: z.string(), units: z.int(), shipped: z.boolean() });

export default ({ order, lines, customer }) => ({
  title: `Order ${order.OrderID} for ${customer.CompanyName}`,
  units: lines.reduce((sum, line) => sum + line.Quantity, 0),
  shipped: order.ShippedDate !== null,
});
