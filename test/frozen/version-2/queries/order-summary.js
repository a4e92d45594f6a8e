import { z } from 'zod';

export const schema = z.object({ title: z.string(), units: z.int(), shipped: z.boolean() });

export default ({ order, quantities }, { params }) => ({
  title: `Order ${params.orderId} for ${order.company}`,
  units: quantities.reduce((sum, quantity) => sum + quantity, 0),
  shipped: order.shipped !== null,
});
