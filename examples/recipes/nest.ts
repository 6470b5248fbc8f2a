import { Controller, ForbiddenException, Get, Param, UseGuards } from '@nestjs/common';
import { retryable } from 'resilient-client';

export const backend = { load: async (id: string): Promise<string> => id };
const AdminsOnly = { canActivate: () => false };

@Controller('orders')
export class OrdersController {
  @Get(':id')
  @retryable({ maxAttempts: 3, backoff: '50ms', retryOn: { exclude: [ForbiddenException] } })
  async find(@Param('id') id: string) {
    return backend.load(id);
  }

  @Get(':id/audit')
  @retryable()
  @UseGuards(AdminsOnly)
  async audit(@Param('id') id: string) {
    return backend.load(id);
  }
}
