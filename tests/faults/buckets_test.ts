import { bucketCases } from "./bucket_cases.ts";

bucketCases("buckets");
